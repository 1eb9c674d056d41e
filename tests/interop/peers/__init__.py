"""The gateway under test, and the stacks and tools around it."""
