"""`python -m trbu_cli` is `trbu`."""

from trbu_cli.cli.main import main

if __name__ == "__main__":
    main()
