"""The continuous guarantee for a joint that carries a free pole. docs/underactuated.md has the proof."""
