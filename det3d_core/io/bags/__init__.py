"""ROS 1 and ROS 2 bags, streamed, without ROS."""

from det3d_core.io.bags.files import is_bag
from det3d_core.io.bags.frames import read_frames
from det3d_core.io.bags.reader import Bag, Message, RawMessage, Topic
from det3d_core.io.bags.writer import BagWriter

__all__ = ["Bag", "BagWriter", "Message", "RawMessage", "Topic", "is_bag", "read_frames"]
