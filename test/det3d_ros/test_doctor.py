import importlib.metadata
import json

from det3d_ros.dds import PROFILE_VARIABLES


def findings(det3d):
    outcome = det3d("doctor", "--json")
    return outcome.status, {finding["subject"]: finding for finding in json.loads(outcome.out)}


def test_a_sound_install_passes_and_names_the_device(det3d, ros_support):
    outcome = det3d("doctor")
    assert outcome.status == 0, outcome.out
    assert "the default model runs on" in outcome.out
    assert "ok       messages" in outcome.out


def test_an_old_library_and_clashing_runtimes_are_problems_with_fixes(det3d, monkeypatch):
    versions = {"pydantic": "1.10.14", "onnxruntime-gpu": "1.20.0"}
    real = importlib.metadata.version
    monkeypatch.setattr(
        importlib.metadata, "version", lambda name: versions.get(name) or real(name)
    )
    status, found = findings(det3d)
    assert status == 1
    assert "1.10.14 is installed" in found["pydantic"]["detail"]
    assert "pip uninstall" in found["GPU"]["fix"]


def test_a_dds_profile_that_does_not_exist_is_a_problem(det3d, ros_support, monkeypatch):
    monkeypatch.setenv(PROFILE_VARIABLES[0], "/no/such/profile.xml")
    status, found = findings(det3d)
    assert status == 1
    assert "/no/such/profile.xml" in found["large clouds"]["detail"]
