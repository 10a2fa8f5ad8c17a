"""One control cycle, without ROS: from a stamped measurement to a decision and its record."""
