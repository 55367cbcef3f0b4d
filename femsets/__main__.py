"""`python -m femsets` is the `femsets` command."""

from femsets.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
