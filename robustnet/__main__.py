"""`python -m robustnet` is the `robustnet` command."""

from robustnet.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
