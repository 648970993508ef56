"""Lets the launcher start the command line with the very interpreter that it runs in."""

from airbearing.tools.cli import main

if __name__ == "__main__":
    main()
