# One object. Units are metres and seconds, in the frame of the array's header.

int64 NO_TRACK=-1

string label                    # Lower case, such as "car"
float64 score                   # From 0 to 1
geometry_msgs/Pose pose         # The box's centre. Its +x axis is the heading, and +z is up
geometry_msgs/Vector3 size      # Length along the heading, width, height
geometry_msgs/Vector3 velocity  # Along the header frame's axes. Zero unless has_velocity
bool has_velocity
int64 track_id                  # Stays the same while the object is followed, or NO_TRACK
string attribute                # Such as "vehicle.parked". Empty if the model gives none
