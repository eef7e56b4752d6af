name: napari-resample
display_name: Resample
categories: [Image Processing, Registration, Transformations, IO]

contributions:
  commands:
    - id: napari-resample.align
      title: Align stack
      python_name: napari_resample.plugin.widgets._align:AlignWidget
    - id: napari-resample.undo
      title: Undo
      python_name: napari_resample.plugin._commands:undo
      enablement: num_selected_layers > 0
    - id: napari-resample.redo
      title: Redo
      python_name: napari_resample.plugin._commands:redo
      enablement: num_selected_layers > 0
    - id: napari-resample.read
      title: Open TIFF with its calibration
      python_name: napari_resample.plugin._reader:get_reader
    - id: napari-resample.write
      title: Save as OME-TIFF
      python_name: napari_resample.plugin._writer:write_layers
    - id: napari-resample.drifting_stack
      title: Make the drifting stack
      python_name: napari_resample.plugin._sample_data:drifting_stack

  widgets:
    - command: napari-resample.align
      display_name: Align stack

  submenus:
    - id: napari-resample/transform
      label: Resample

  menus:
    napari/layers/register:
      - command: napari-resample.align
        group: resample@1
      - command: napari-resample.undo
        group: resample@2
    napari/layers/transform:
      - submenu: napari-resample/transform
    napari-resample/transform:
      - command: napari-resample.undo
        group: 9_history@1
      - command: napari-resample.redo
        group: 9_history@2

  readers:
    - command: napari-resample.read
      filename_patterns: ["*.tif", "*.tiff"]
      accepts_directories: false

  writers:
    - command: napari-resample.write
      display_name: OME-TIFF
      layer_types: ["image*", "labels*"]
      filename_extensions: [.ome.tif, .ome.tiff]

  sample_data:
    - command: napari-resample.drifting_stack
      key: drifting_stack
      display_name: Simulated drifting stack
