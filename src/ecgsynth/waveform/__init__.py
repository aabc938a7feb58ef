"""What the beats look like: templates, the renderer, intervals and artifacts."""
