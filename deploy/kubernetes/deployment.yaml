apiVersion: apps/v1
kind: Deployment
metadata:
  name: pins-stream
spec:
  # A data folder belongs to one server, so the old pod must go before the new one starts.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: pins-stream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: pins-stream
    spec:
      automountServiceAccountToken: false
      # A link to the Service would set PINS_STREAM_PORT to a URL.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: server
          image: pins-stream:local # replace with the name that you pushed
          env:
            - name: NAMESPACE
              valueFrom:
                fieldRef:
                  fieldPath: metadata.namespace
            - name: PINS_STREAM_ALLOWED_HOSTS # add your Ingress's name
              value: pins-stream,pins-stream.$(NAMESPACE),pins-stream.$(NAMESPACE).svc,pins-stream.$(NAMESPACE).svc.cluster.local
            - name: PINS_STREAM_MAX_RUNNING # the default counts the node's cores
              value: "2"
            - name: PINS_STREAM_TOKEN
              valueFrom:
                secretKeyRef:
                  name: pins-stream
                  key: token
          ports:
            - name: http
              containerPort: 8000
          # The server takes its capacity from the memory limit. An equal request keeps the node from overselling it.
          resources:
            requests:
              cpu: "2"
              memory: 4Gi
            limits:
              memory: 4Gi
          # Five minutes, for compiling the kernels on a processor unlike the builder's.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: data
              mountPath: /data
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: pins-stream-data
