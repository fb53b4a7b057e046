"""Real ROS 2 for tests: `det3d` in processes of its own, and a node in this one to talk to them.

Nothing here waits a fixed time. Tests wait for conditions, with a limit that only a hang reaches.
"""

import itertools
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import rclpy
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from det3d_core.io.messages.factory import ImportedTypes
from det3d_ros.dds import keep_to_this_machine

PATIENCE = 300
make = ImportedTypes()


class Process:
    """A command whose output is gathered in a file."""

    def __init__(self, command, environment, log_path):
        self._log_path = log_path
        with log_path.open("wb") as log:
            self.popen = subprocess.Popen(
                [str(part) for part in command],
                env=environment,
                cwd=log_path.parent,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )

    @property
    def log(self):
        return self._log_path.read_text()

    def wait(self):
        return self.popen.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()


class Domain:
    """A ROS domain on localhost that nobody else uses, with `node` as our end of it."""

    def __init__(self, node, environment, folder):
        self.node, self.environment, self._folder = node, environment, folder
        self.processes, self._numbers = [], itertools.count()
        self.served_node = "/lidar_det"
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)

    def run(self, *command, **variables):
        log_path = self._folder / f"process{next(self._numbers)}.log"
        self.processes.append(Process(command, {**self.environment, **variables}, log_path))
        return self.processes[-1]

    def det3d(self, *arguments):
        return self.run(sys.executable, "-m", "det3d_core", *arguments)

    def listen(self, type_name, topic, **qos):
        """Gather a topic's messages in the list that is returned."""
        heard = []
        self.node.create_subscription(type(make(type_name)), topic, heard.append, _qos(**qos))
        return heard

    def publisher(self, type_name, topic, **qos):
        return self.node.create_publisher(type(make(type_name)), topic, _qos(**qos))

    def until(self, condition, meanwhile=None):
        """Spin until `condition` gives something true, calling `meanwhile` twice a second."""
        deadline, due = time.monotonic() + PATIENCE, 0
        while not (result := condition()):
            failed = any(process.popen.poll() for process in self.processes)
            logs = "\n".join(process.log for process in self.processes)
            assert not failed, logs
            assert time.monotonic() < deadline, logs
            if meanwhile and time.monotonic() > due:
                meanwhile()
                due = time.monotonic() + 0.5
            self._executor.spin_once(timeout_sec=0.05)
        return result

    def set_parameter(self, name, value):
        request = SetParameters.Request(
            parameters=[Parameter(name, value=value).to_parameter_msg()]
        )
        return self._call(SetParameters, "set_parameters", request).results[0]

    def get_parameter(self, name):
        reply = self._call(GetParameters, "get_parameters", GetParameters.Request(names=[name]))
        return parameter_value_to_python(reply.values[0])

    def describe_parameters(self):
        names = self._call(ListParameters, "list_parameters", ListParameters.Request()).result.names
        request = DescribeParameters.Request(names=names)
        reply = self._call(DescribeParameters, "describe_parameters", request)
        return dict(zip(names, reply.descriptors, strict=True))

    def _call(self, service_type, name, request):
        client = self.node.create_client(service_type, f"{self.served_node}/{name}")
        self.until(client.service_is_ready)
        # A server may get a request before it has found the client, and then cannot answer.
        calls = []
        reply = self.until(
            lambda: next((call.result() for call in calls if call.done()), None),
            lambda: calls.append(client.call_async(request)),
        )
        self.node.destroy_client(client)
        return reply

    def close(self):
        for process in self.processes:
            if process.popen.poll() is None:
                os.killpg(process.popen.pid, signal.SIGINT)
                process.wait()
        self._executor.shutdown()


@contextmanager
def private_domain(folder):
    environment = {**os.environ, "ROS_PYTHON_CHECK_FIELDS": "1", "ROS_LOG_DIR": str(folder)}
    keep_to_this_machine(environment)
    context = rclpy.Context()
    before = dict(os.environ)
    _set_environment(environment)
    try:
        rclpy.init(args=[], context=context)
        node = rclpy.create_node("test", context=context)
    finally:
        _set_environment(before)
    domain = Domain(node, environment, folder)
    try:
        yield domain
    finally:
        domain.close()
        node.destroy_node()
        rclpy.shutdown(context=context)


def _qos(reliable=True, latched=False):
    return QoSProfile(
        depth=100,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
    )


def _set_environment(variables):
    os.environ.clear()
    os.environ.update(variables)
