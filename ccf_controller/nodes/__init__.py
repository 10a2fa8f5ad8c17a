"""ROS 2 nodes: adapters from messages and parameters to the layers below."""
