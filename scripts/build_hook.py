"""Put the top-level manifest inside the package, where npe2 looks for it."""

import shutil
from pathlib import Path

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class ManifestHook(BuildHookInterface):
    def initialize(self, version, build_data):
        manifest = Path(self.root, "napari.yaml")
        if version == "editable":
            # An editable install reads the source tree, and not every clone can hold a symlink.
            shutil.copyfile(manifest, Path(self.root, "src", "napari_restore", "napari.yaml"))
        else:
            build_data["force_include"][str(manifest)] = "napari_restore/napari.yaml"
