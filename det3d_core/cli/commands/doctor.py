"""`det3d doctor`."""

from typing import Annotated

import typer

from det3d_core.cli.options import AsJson, Model
from det3d_core.console import print_json, stdout


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(
    as_json: AsJson = False,
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Instead, run the shipped models or --model on every device: compare and time.",
        ),
    ] = False,
    model: Model = "default",
) -> None:
    """Say what is installed, which device would be used, and what to fix."""
    failed = _check(model, as_json) if check or model != "default" else _examine(as_json)
    if failed:
        raise typer.Exit(1)


def _examine(as_json: bool) -> bool:
    from det3d_core.doctor import examine
    from det3d_ros.doctor import examine as examine_ros

    findings = [*examine(), *examine_ros()]
    if as_json:
        print_json([finding._asdict() for finding in findings])
    else:
        for finding in findings:
            stdout.print(f"{finding.status:8} {finding.subject}: {finding.detail}")
            if finding.fix:
                stdout.print(f"{'':8} {finding.fix}")
    return any(finding.status == "problem" for finding in findings)


def _check(model: str, as_json: bool) -> bool:
    from det3d_core.deployment.device_check import check_devices, shipped_lidar_models

    checks = []
    for name in shipped_lidar_models() if model == "default" else [model]:
        for check in check_devices(name):
            checks.append(check)
            if not as_json:
                stdout.print(f"{check.status:8} {check.model} on {check.device}: {check.detail}")
    if as_json:
        print_json([check._asdict() for check in checks])
    elif all(check.device == "cpu" for check in checks):
        stdout.print("No GPU was checked. Without an NVIDIA driver, none is seen.")
    return any(check.status == "problem" for check in checks)
