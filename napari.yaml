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
    - id: napari-resample.zone_plate
      title: Make the zone plate
      python_name: napari_resample.plugin._sample_data:zone_plate
    - id: napari-resample.hexagonal_image
      title: Make the hexagonal image
      python_name: napari_resample.plugin._sample_data:hexagonal_image
    - id: napari-resample.interlaced_clip
      title: Make the interlaced clip
      python_name: napari_resample.plugin._sample_data:interlaced_clip
    - id: napari-resample.anisotropic_volume
      title: Make the anisotropic volume
      python_name: napari_resample.plugin._sample_data:anisotropic_volume
    - id: napari-resample.light_sheet_stack
      title: Make the light-sheet stack
      python_name: napari_resample.plugin._sample_data:light_sheet_stack
    - id: napari-resample.bidirectional_scan
      title: Make the bidirectional scan
      python_name: napari_resample.plugin._sample_data:bidirectional_scan
    - id: napari-resample.kernel_explorer
      title: Kernel explorer
      python_name: napari_resample.plugin.widgets._kernel_explorer:KernelExplorer

  widgets:
    - command: napari-resample.align
      display_name: Align stack
    - command: napari-resample.kernel_explorer
      display_name: Kernel explorer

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
      - command: napari-resample.kernel_explorer
        group: 8_explore@1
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
    - command: napari-resample.zone_plate
      key: zone_plate
      display_name: Simulated zone plate
    - command: napari-resample.hexagonal_image
      key: hexagonal_image
      display_name: Simulated hexagonal image
    - command: napari-resample.interlaced_clip
      key: interlaced_clip
      display_name: Simulated interlaced clip
    - command: napari-resample.anisotropic_volume
      key: anisotropic_volume
      display_name: Simulated anisotropic volume
    - command: napari-resample.light_sheet_stack
      key: light_sheet_stack
      display_name: Simulated light-sheet stack
    - command: napari-resample.bidirectional_scan
      key: bidirectional_scan
      display_name: Simulated bidirectional scan
