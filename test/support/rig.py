"""The cameras' end of a running node."""

from array import array

import numpy as np
from support.lidar_client import SECOND, TF, make

from det3d_core.io.messages.factory import header
from det3d_core.io.messages.image import CAMERA_INFO, IMAGE, encode_camera, encode_image
from det3d_core.io.messages.tf import tf_message


class Rig:
    """Cameras that publish padded bgr8 rows, on a frame called `mount`."""

    def __init__(self, domain, cameras, mount):
        self.cameras, self.stamp_ns = cameras, 100 * SECOND
        self.images = {name: domain.publisher(IMAGE, f"/{name}/image_raw") for name in cameras}
        self.infos = {
            name: domain.publisher(CAMERA_INFO, f"/{name}/camera_info") for name in cameras
        }
        links = [(mount, name, each.camera_from_lidar.inverse()) for name, each in cameras.items()]
        self._static = domain.publisher(TF, "/tf_static", latched=True)
        self._static.publish(tf_message(make, 0, links))

    def send(self, images, calibrated=True):
        self.stamp_ns += SECOND // 10
        for name, pixels in images.items():
            stamped, camera = header(make, self.stamp_ns, name), self.cameras[name]
            if calibrated:
                self.infos[name].publish(encode_camera(make, stamped, camera, camera.size))
            message = encode_image(make, stamped, pixels)
            rows = np.pad(pixels[..., ::-1].reshape(len(pixels), -1), ((0, 0), (0, 8)))
            message.encoding, message.step = "bgr8", rows.shape[1]
            message.data = array("B", rows.tobytes())
            self.images[name].publish(message)
