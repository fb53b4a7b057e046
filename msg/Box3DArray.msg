# The objects in one input message, under that message's stamp.

std_msgs/Header header
Box3D[] boxes
