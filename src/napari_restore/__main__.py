"""Makes ``python -m napari_restore`` the command line."""

from .cli.main import main

if __name__ == "__main__":
    main()
