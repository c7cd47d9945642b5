"""`python -m pumpd` is the `pumpd` command."""

from adapters.cli.app import main

if __name__ == "__main__":
    main()
