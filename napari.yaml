name: napari-turbsub
display_name: Turbsub
categories: ["Image Processing", "IO", "Transformations"]
contributions:
  commands:
    - id: napari-turbsub.restore
      title: Restore stack
      python_name: napari_turbsub.viewer.widgets.restore:RestoreWidget
    - id: napari-turbsub.sharpen
      title: Sharpen
      python_name: napari_turbsub.viewer.widgets.sharpen:SharpenWidget
    - id: napari-turbsub.combine
      title: Combine colours
      python_name: napari_turbsub.viewer.widgets.combine:CombineWidget
    - id: napari-turbsub.compare
      title: Compare methods
      python_name: napari_turbsub.viewer.widgets.compare:CompareWidget
    - id: napari-turbsub.simulate
      title: Simulate turbulence
      python_name: napari_turbsub.viewer.widgets.simulate:SimulateWidget
    - id: napari-turbsub.read
      title: Open a recording
      python_name: napari_turbsub.viewer.reader:get_reader
    - id: napari-turbsub.write
      title: Save with axes, pixel size and record
      python_name: napari_turbsub.viewer.writer:write_layers
    - id: napari-turbsub.long_range
      title: Long range through hot air
      python_name: napari_turbsub.viewer.samples:long_range
    - id: napari-turbsub.planet
      title: Drifting planet
      python_name: napari_turbsub.viewer.samples:planet
    - id: napari-turbsub.fluorescence
      title: Fluorescence time-lapse
      python_name: napari_turbsub.viewer.samples:fluorescence
    - id: napari-turbsub.living
      title: Crawling cells on a drifting stage
      python_name: napari_turbsub.viewer.samples:living
  widgets:
    - command: napari-turbsub.restore
      display_name: Restore stack
    - command: napari-turbsub.sharpen
      display_name: Sharpen
    - command: napari-turbsub.combine
      display_name: Combine colours
    - command: napari-turbsub.compare
      display_name: Compare methods
    - command: napari-turbsub.simulate
      display_name: Simulate turbulence
  readers:
    - command: napari-turbsub.read
      accepts_directories: true
      filename_patterns: [
        "*.ser", "*.avi", "*.mp4", "*.mov", "*.mkv", "*.m4v", "*.webm",
        "*.fits", "*.fit", "*.fts", "*.fz", "*.tif", "*.tiff", "*.btf", "*.npy", "*.zarr",
        "*.tf8", "*.lsm", "*.stk", "*.h5", "*.hdf5", "*.hdf", "*.nwb", "*.nd2", "*.czi", "*.lif",
        "*.gif", "*.apng", "*.ims", "*.mesc", "*.nc", "*.mat", "*.zarr.zip", "*.ozx",
        "*.mts", "*.m2ts", "*.mpg", "*.mpeg", "*.vob", "*.wmv", "*.asf", "*.flv", "*.ogv", "*.mxf",
        "*.3gp", "*.y4m",
      ]
  writers:
    - command: napari-turbsub.write
      display_name: with axes, pixel size and record
      # npe2 prefers the writer that names the fewest types, and breaks a tie by chance. The second
      # type only puts ours behind napari's own, and is refused.
      layer_types: ["image+", "surface?"]
      filename_extensions: [
        ".tif", ".tiff", ".fits", ".fit", ".png", ".jpg", ".jpeg", ".zarr", ".ser", ".mp4",
      ]
  sample_data:
    - command: napari-turbsub.long_range
      key: long_range
      display_name: Long range through hot air
    - command: napari-turbsub.planet
      key: planet
      display_name: Drifting planet
    - command: napari-turbsub.fluorescence
      key: fluorescence
      display_name: Fluorescence time-lapse
    - command: napari-turbsub.living
      key: living
      display_name: Crawling cells on a drifting stage
  menus:
    napari/layers/register:
      - command: napari-turbsub.restore
    napari/layers/filter:
      - command: napari-turbsub.sharpen
