"""Reading cloud optical depth from satellite files.

files       the entry points: from a file or a folder to each station's `Cloud` records
netcdf      opening a file and finding its scenes
cf          the CF conventions: grids, times and packed values
goes        the GOES satellites, their file names and their quality flags
scene       one image, and the mapping from places to its pixels
sampling    the cloud over and around each station, corrected for parallax
"""
