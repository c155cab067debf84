"""`python -m pins_stream` is the `pins-stream` command."""

from pins_stream.cli import main

raise SystemExit(main())
