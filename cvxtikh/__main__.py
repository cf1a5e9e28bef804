"""``python -m cvxtikh`` is the command ``cvxtikh``."""

from cvxtikh.cli import main

if __name__ == "__main__":
    main()
