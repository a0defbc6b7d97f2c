from support.ice_days import archive, fill_once, made_up_files, offline  # noqa: F401
