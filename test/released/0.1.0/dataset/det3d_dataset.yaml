version: 1
complete: true
provenance: generated
classes:
- pallet_truck
point_classes:
- unlabeled
- ground
- vehicle
cameras:
- front
columns: 4
box_origin: center
source: {}
