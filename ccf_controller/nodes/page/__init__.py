"""The live page: what it shows, and its server. Nothing here knows of ROS."""
