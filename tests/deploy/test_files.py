"""Holds the deployment files to the program that they start."""

import ast
import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import botocore.session
import pytest
import typer
import yaml
from botocore import xform_name

from agent.cli import app
from tests.support.commands import eventually, fetch, started

TOP = Path(__file__).resolve().parents[2]
DEPLOY = TOP / "deploy"
UNIT = (DEPLOY / "finishthem.service").read_text()
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
DEPLOYMENT, SERVICE, INGRESS = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
POD = DEPLOYMENT["spec"]["template"]["spec"]
(CONTAINER,) = POD["containers"]


def instructions(name):
    return re.findall(rf"^{name} (.*)", DOCKERFILE, re.MULTILINE)


COMMANDS = {
    "systemd": shlex.split(re.search("^ExecStart=(.*)", UNIT, re.MULTILINE)[1])[1:],
    "docker": json.loads(instructions("CMD")[0]),
    "compose": COMPOSE["daemon"]["command"],
    "kubernetes": CONTAINER["args"],
}


def parsed(arguments):
    command = typer.main.get_command(app).commands[arguments[0]]
    return command.make_context(arguments[0], arguments[1:]).params


@pytest.mark.parametrize("file", COMMANDS)
def test_each_file_starts_a_daemon_that_stays_up_and_can_be_watched(file):
    options = parsed(COMMANDS[file])
    assert options["forever"] and not options["files"]
    # Only a container that something outside must reach listens beyond loopback.
    assert options["monitor"] == ("0.0.0.0:9464" if file in ("compose", "kubernetes") else "9464")
    assert options["live"] == (file != "docker")


def test_the_commands_in_the_manual_parse():
    blocks = "".join(re.findall(r"```sh\n(.*?)```", (TOP / "docs/deploy.md").read_text(), re.DOTALL))
    lines = re.findall(r"(?:finishthem|finishthem:local) ((?:apply|status|run|export)\b[^>#\n]*)", blocks)
    assert len(lines) >= 4
    for line in lines:
        parsed(shlex.split(line))


@pytest.mark.slow
def test_the_pod_s_command_answers_its_probes_and_stops_at_sigterm(tmp_path):
    log = tmp_path / "log"
    arguments = [each.replace("0.0.0.0:9464", "0") for each in CONTAINER["args"]]
    health_check = json.loads(instructions("HEALTHCHECK")[0].partition("CMD ")[2])
    with started(*arguments, log=log, cwd=tmp_path) as daemon:
        url, port = eventually(lambda: re.search(r"http://127.0.0.1:(\d+)", log.read_text())).group(0, 1)
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert CONTAINER[probe]["httpGet"]["port"] == CONTAINER["ports"][0]["name"]
            assert fetch(url + CONTAINER[probe]["httpGet"]["path"]) == "ok\n"
        script = health_check[2].replace("9464", port)
        assert subprocess.run([sys.executable, "-c", script]).returncode == 0
        assert subprocess.run([sys.executable, "-c", script.replace("/healthz", "/none")]).returncode == 1
        daemon.send_signal(signal.SIGTERM)
        assert daemon.wait(60) == 0


def test_the_image_holds_all_that_the_wheel_is_built_from_and_is_not_root():
    project = tomllib.loads((TOP / "pyproject.toml").read_text())
    needed = {"pyproject.toml", project["project"]["readme"], *project["project"]["license-files"]}
    needed |= set(project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"])
    copied = {each for line in instructions("COPY") if "--from" not in line for each in line.split()[:-1]}
    sent = set(re.findall("^!(.*)", (DEPLOY / "Dockerfile.dockerignore").read_text(), re.MULTILINE))
    assert copied == sent == needed
    assert re.search(r'"\.\[(\w+)\]"', DOCKERFILE)[1] in project["project"]["optional-dependencies"]
    assert json.loads(instructions("ENTRYPOINT")[0]) == list(project["project"]["scripts"])
    assert int(instructions("USER")[-1]) == POD["securityContext"]["runAsUser"] != 0


def test_compose_passes_on_only_settings_that_are_read_and_publishes_only_on_loopback():
    source = "".join(path.read_text() for path in (TOP / "agent").rglob("*.py"))
    assert [name for name in COMPOSE["daemon"]["environment"] if name not in source] == ["PGPASSWORD"]
    assert {port.split(":")[0] for each in COMPOSE.values() for port in each.get("ports", [])} == {
        "127.0.0.1"
    }


def test_the_ingress_leads_to_the_task_server_of_the_one_replica():
    assert (DEPLOYMENT["spec"]["replicas"], DEPLOYMENT["spec"]["strategy"]["type"]) == (1, "Recreate")
    labels = DEPLOYMENT["spec"]["template"]["metadata"]["labels"]
    assert DEPLOYMENT["spec"]["selector"]["matchLabels"] == SERVICE["spec"]["selector"] == labels
    [rule], [port] = INGRESS["spec"]["rules"], SERVICE["spec"]["ports"]
    backend = rule["http"]["paths"][0]["backend"]["service"]
    assert backend == {"name": SERVICE["metadata"]["name"], "port": {"name": port["name"]}}
    assert INGRESS["spec"]["tls"][0]["hosts"] == [rule["host"]]
    assert {"name": port["targetPort"], "containerPort": 8770} in CONTAINER["ports"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_has_no_complaint_about_the_unit(tmp_path):
    unit = tmp_path / "finishthem.service"
    unit.write_text(UNIT.replace("/opt/finishthem/bin", str(Path(sys.executable).parent)))
    result = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    # It only warns of a key that it does not know.
    assert (result.returncode, [line for line in result.stderr.splitlines() if unit.name in line]) == (0, [])


def test_the_iam_policy_allows_the_adapter_s_calls_and_no_others():
    words = {
        node.attr if isinstance(node, ast.Attribute) else node.value
        for path in (TOP / "agent/marketplaces/mturk").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute | ast.Constant)
    }
    session = botocore.session.get_session()
    called = {
        # IAM has no actions of its own for SQS's batch calls.
        f"{prefix}:{operation.removesuffix('Batch')}"
        for service, prefix in [("mturk", "mechanicalturk"), ("sqs", "sqs")]
        for operation in session.get_service_model(service).operation_names
        if xform_name(operation) in words
    }
    statements = json.loads((DEPLOY / "iam-policy.json").read_text())["Statement"]
    assert {action for each in statements for action in each["Action"]} == called
