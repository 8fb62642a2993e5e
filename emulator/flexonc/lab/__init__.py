"""Live labs: a mesh that stays up in real time, in a process of its own, for users' programs."""
