"""Messages, discovery and scheduling: what the nodes need of rclpy, DDS and the kernel of Linux."""
