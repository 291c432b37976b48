"""The steady video: one restored frame for every recorded one."""
