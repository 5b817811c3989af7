"""``python -m stochuq``."""

from stochuq.cli import main

if __name__ == "__main__":
    main()
