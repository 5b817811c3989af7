# Dask settings for long runs on a shared cluster. Copy this file to ~/.config/dask/.
distributed:
  comm:
    timeouts:
      connect: 90s  # many ranks start at once from a shared file system
      tcp: 120s
  worker:
    memory:
      target: false  # results are small, and the batch system's limit is the real one
      spill: false
  admin:
    tick:
      limit: 10 minutes
