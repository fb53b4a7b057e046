"""One node a file. `det3d node NAME` calls that module's `main(arguments)`."""

import pkgutil

NODES = tuple(module.name for module in pkgutil.iter_modules(__path__))
