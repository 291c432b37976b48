name: napari-turbsub
display_name: Turbsub
categories: ["Image Processing", "Transformations"]
contributions:
  commands:
    - id: napari-turbsub.restore
      title: Restore stack
      python_name: napari_turbsub.viewer.restore_widget:RestoreWidget
    - id: napari-turbsub.simulate
      title: Simulate turbulence
      python_name: napari_turbsub.viewer.simulate_widget:SimulateWidget
    - id: napari-turbsub.long_range
      title: Long range through hot air
      python_name: napari_turbsub.viewer.samples:long_range
  widgets:
    - command: napari-turbsub.restore
      display_name: Restore stack
    - command: napari-turbsub.simulate
      display_name: Simulate turbulence
  sample_data:
    - command: napari-turbsub.long_range
      key: long_range
      display_name: Long range through hot air
  menus:
    napari/layers/register:
      - command: napari-turbsub.restore
