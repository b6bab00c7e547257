"""``python -m tinbergen``."""

from tinbergen.cli.main import main

raise SystemExit(main())
