"""With this folder on PYTHONPATH, a server also knows the kinds in `probe_kinds`."""

import sys
from importlib.machinery import PathFinder


class _AfterRegistry:
    @staticmethod
    def find_spec(name, path, target=None):
        if name != "farfield_jobs._registry":
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module

        def load_and_extend(module):
            load(module)
            from probe_kinds import PROBES

            module.KINDS.update({kind.name: kind for kind in PROBES})

        spec.loader.exec_module = load_and_extend
        return spec


sys.meta_path.insert(0, _AfterRegistry)
