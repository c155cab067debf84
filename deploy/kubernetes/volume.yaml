# The job database needs working file locks: use block storage, not NFS.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: pins-stream-data
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 50Gi
