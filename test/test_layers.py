"""The architecture's rules, as docs/architecture.md states them."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

CORE = Path(__file__).parents[1] / "det3d_core"
LAYERS = [
    {"arrays", "config", "errors", "jit", "palette", "text"},
    {"geometry"},
    {"cloud", "io", "runtime", "sparse"},
    {"datasets", "detectors", "models", "segmenters", "sim", "tracking"},
    {
        "bench",
        "convert",
        "deployment",
        "evaluation",
        "importers",
        "pipeline",
        "recipes",
        "training",
        "viz",
    },
    {"__init__", "__main__", "cli", "doctor", "train"},
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names}


def imports():
    """Yield each (file, imported module) of the library."""
    for file in CORE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_down_the_layers():
    upward = []
    for file, module in imports():
        package, part, *_ = (*module.split("."), "")
        if package == "det3d_core" and part != "__version__":
            home = file.relative_to(CORE).parts[0].removesuffix(".py")
            if LEVEL[part] > LEVEL[home]:
                upward.append(f"{file.relative_to(CORE)} imports {module}")
    assert upward == []


def test_the_library_never_imports_ros():
    packages = {module.split(".")[0] for _, module in imports()}
    assert {name for name in packages if name == "rclpy" or name.endswith("_msgs")} == set()


@pytest.mark.parametrize(
    ("program", "forbidden"),
    [
        ("from det3d_core.cli.app import build_app; build_app()", {"numpy", "numba", "torch"}),
        (
            "from det3d_core.pipeline.detection import load_pipeline; load_pipeline().warm_up()",
            {"torch", "matplotlib", "rclpy"},
        ),
    ],
    ids=["help", "inference"],
)
def test_light_paths_leave_heavy_packages_unloaded(program, forbidden):
    command = [sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert forbidden & set(loaded) == set()
