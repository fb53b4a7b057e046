"""`python -m det3d_core` is the `det3d` command."""

from det3d_core.cli.app import main

main()
