"""`python -m pevframe` is the `pevframe` command."""

from pevframe.cli import main

if __name__ == "__main__":
    main()
