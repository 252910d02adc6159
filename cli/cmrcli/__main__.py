"""`python -m cmrcli`, for when the `cmr` command is not on the PATH."""

from cmrcli.main import main

if __name__ == "__main__":
    main()
