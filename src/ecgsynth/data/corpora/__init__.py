"""The corpora that ecgsynth can open."""
