from support.ice_days import archive, made_up_files, offline  # noqa: F401
