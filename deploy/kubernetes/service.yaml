apiVersion: v1
kind: Service
metadata:
  name: pins-stream
spec:
  selector:
    app.kubernetes.io/name: pins-stream
  ports:
    - name: http
      port: 8000
      targetPort: http
