import pytest
from support.bags import START, as_ros1
from support.damage import check_damage

from det3d_core.io.bags.codec import Codec
from det3d_core.io.bags.storage import Channel
from det3d_core.io.messages.factory import header
from det3d_core.io.messages.store import make_stored as make
from det3d_core.io.messages.store import serialize

DEFINITION = f"""std_msgs/Header header
geometry_msgs/Point[1] point
{"=" * 80}
MSG: geometry_msgs/Point
float64 x
float64[2] yz
"""


@pytest.mark.parametrize("encoding", ["cdr", "ros1"])
def test_damage_to_a_recorded_definition_gives_a_message_or_a_clear_error(tmp_path, encoding):
    message = make("geometry_msgs/msg/PointStamped", header=header(make, START, "lidar"))
    data = serialize(message) if encoding == "cdr" else as_ros1(message)
    path = tmp_path / "definition"
    path.write_text(DEFINITION)

    def read():
        text = path.read_text(errors="replace")
        codec = Codec(Channel("/place", "my_msgs/msg/Place", encoding, text))
        assert codec.decode(codec.to_cdr(data)).__msgtype__ == "my_msgs/msg/Place"

    check_damage(path, read, rounds=15)
