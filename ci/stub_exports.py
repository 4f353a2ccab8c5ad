"""A griffe extension: the names that the stub imports are the package's public ones."""

import griffe


class StubExports(griffe.Extension):
    def on_package(self, *, pkg, **_):
        pkg.exports = [name for name in pkg.imports if not name.startswith("_")]
