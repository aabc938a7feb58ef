"""`python -m ecgsynth`, as torchrun and our own launcher call it."""

from ecgsynth.cli.main import main

raise SystemExit(main())
