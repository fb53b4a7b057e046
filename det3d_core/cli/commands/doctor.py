"""`det3d doctor`."""

import typer

from det3d_core.cli.console import print_json, stdout
from det3d_core.cli.options import AsJson


def register(app: typer.Typer) -> None:
    app.command()(doctor)


def doctor(as_json: AsJson = False) -> None:
    """Say what is installed, which device would be used, and what to fix."""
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
    if any(finding.status == "problem" for finding in findings):
        raise typer.Exit(1)
