"""ROS 2 nodes: adapters from messages and parameters to the floors below."""
