"""``python -m allee``."""

from allee.cli import main

if __name__ == "__main__":
    main()
