"""The napari front end. Only this package imports napari, magicgui or Qt."""
