"""`python -m tbutils`."""

from .cli import main

raise SystemExit(main())
