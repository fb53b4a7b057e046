"""The architecture's rules. The layers are read from the table in docs/architecture.md."""

import ast
import re
import subprocess
import sys
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from det3d_core.models import MODELS

ROOT = Path(__file__).parents[1]
ROS = re.compile(r"(rcl|rmw|ros2|rosbag2|rosidl|ament|tf2|launch)\w*|\w+_(msgs|msgs_py|interfaces)")
FRONT_END = 0


@cache
def depths():
    """Return each folder's and top-level module's row in the table, from 0 for the front ends."""
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    section = page.partition("## Layers")[2].partition("\n## ")[0]
    rows = [line.split("|")[2] for line in section.splitlines() if line.startswith("| ")][1:]
    names = (re.findall(r"`(\w+)(?:/|\.py)`", row) for row in rows)
    return {name: depth for depth, row in enumerate(names) for name in row}


def depth_of(module):
    """The package itself offers names of every layer, so it counts as a front end."""
    part = [*module.split("."), "__init__"][module.startswith("det3d_core")]
    if (ROOT / "det3d_core" / part).is_dir() or (ROOT / "det3d_core" / f"{part}.py").is_file():
        assert part in depths() or part.startswith("__"), f"Give {part} a layer in architecture.md"
    return depths().get(part, FRONT_END)


def imports(tree, package):
    """Yield what a module imports: anywhere in it, relatively, or by `import_module`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{source}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield from re.findall(r"^f?'([\w.]+)", ast.unparse(node.args[0]))


def violations(file, source):
    """Yield what the library's `file`, given from the repository's root, must not do."""
    tree, module = ast.parse(source), ".".join(file.with_suffix("").parts)
    depth = depth_of(module)
    for imported in imports(tree, module.rpartition(".")[0]):
        package = imported.partition(".")[0]
        ours = package in ("det3d_core", "det3d_ros") and imported != "det3d_core.__version__"
        if (
            (ours and depth_of(imported) < depth)
            or ROS.fullmatch(package)
            or (package == "typer" and depth != FRONT_END)
        ):
            yield f"{file} imports {imported}"
    calls = {ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    if depth != FRONT_END:
        yield from (f"{file} calls {name}" for name in calls & {"print", "sys.exit"})


def test_the_library_keeps_to_its_layers():
    files = [file.relative_to(ROOT) for file in (ROOT / "det3d_core").rglob("*.py")]
    assert len(files) > 100
    assert [v for f in files for v in violations(f, (ROOT / f).read_text("utf-8"))] == []


@pytest.mark.parametrize(
    ("file", "source"),
    [
        ("geometry/a.py", "import det3d_core.io.clouds"),
        ("io/a.py", "def f(): from det3d_core import datasets"),
        ("cloud/a.py", "from ..tracking import tracker"),
        ("models/scout/__init__.py", "from ... import pipeline"),
        ("tracking/a.py", "importlib.import_module(f'det3d_core.viewer.{name}')"),
        ("pipeline/a.py", "from det3d_core import load_detector"),
        ("pipeline/a.py", "from det3d_ros.common import clouds"),
        ("viz/a.py", "from det3d_core.console import stdout"),
        ("text.py", "from det3d_core.geometry import boxes"),
        ("cli/a.py", "import rclpy.node"),
        ("io/a.py", "from builtin_interfaces.msg import Time"),
        ("io/a.py", "import tf2_ros"),
        ("training/a.py", "print(loss)"),
    ],
)
def test_a_violation_is_found(file, source):
    assert len(list(violations(Path("det3d_core", file), source))) == 1


@cache
def import_graph():
    """Return the modules of ours that each module imports, a package's own `__init__` aside."""
    files = [file for top in ("det3d_core", "det3d_ros") for file in (ROOT / top).rglob("*.py")]
    sources = {".".join(f.relative_to(ROOT).with_suffix("").parts): f for f in files}
    graph = {}
    for module, file in sources.items():
        names = imports(ast.parse(file.read_text("utf-8")), module.rpartition(".")[0])
        homes = ((name, name.rpartition(".")[0]) for name in names)
        found = (f"{home}{end}" for pair in homes for home in pair for end in ("", ".__init__"))
        graph[module] = {name for name in found if name in sources} - {"det3d_core.__init__"}
    return graph


def cycle_in(graph, room_of):
    """Return rooms that import each other in a ring, if any do."""
    rooms = {}
    for module, imported in graph.items():
        rooms.setdefault(room_of(module), set()).update(
            {*map(room_of, imported)} - {room_of(module)}
        )
    try:
        TopologicalSorter(rooms).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def top_folder(module):
    return module.split(".")[1] if module.startswith("det3d_core") else "det3d_ros"


def test_no_two_folders_import_each_other():
    assert cycle_in(import_graph(), top_folder) is None


def test_no_two_modules_import_each_other():
    graph = {
        name: {m for m in found if "__init__" not in m} for name, found in import_graph().items()
    }
    assert cycle_in(graph, str) is None


def test_a_ring_of_imports_is_found():
    graph = import_graph() | {"det3d_core.io.new": {"det3d_core.runtime.saved_model"}}
    assert {"io", "runtime"} <= set(cycle_in(graph, top_folder))


def test_only_models_and_benchmarks_name_a_model():
    models = tuple(f"det3d_core.models.{name}." for name in MODELS)
    named = {
        module
        for module, imported in import_graph().items()
        if top_folder(module) not in ("models", "bench", "legacy")
        and any(name.startswith(models) for name in imported)
    }
    assert named == set()


def packages_loaded_by(program):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    command = [sys.executable, "-c", f"{report}; {program}"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    return {module.partition(".")[0] for module in modules}


@pytest.mark.parametrize("program", ["det3d_core.cli.app", "det3d_core.train"])
def test_help_loads_nothing_but_typer_and_rich(program):
    loaded = packages_loaded_by(f"from {program} import main; main(['--help'])")
    needed = packages_loaded_by("import rich.console, rich.progress, typer.main")
    assert loaded - needed - sys.stdlib_module_names == {"det3d_core"}


def test_inference_leaves_heavy_packages_unloaded():
    program = "from det3d_core.pipeline.detection import load_pipeline; load_pipeline().warm_up()"
    assert packages_loaded_by(program) & {"torch", "matplotlib", "rclpy"} == set()
