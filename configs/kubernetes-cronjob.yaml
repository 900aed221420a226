# An hourly run over logs on object storage. Build the image from the Dockerfile, push it to your registry, and put the
# credentials (AWS_ACCESS_KEY_ID and so on) in the secret.
apiVersion: v1
kind: ConfigMap
metadata:
  name: queuecast
data:
  config.toml: |
    format = 1
    objectives = ["p99 response < 2s"]

    [[inputs]]
    paths = ["s3://your-bucket/logs/"]

    [store]
    path = "s3://your-bucket/queuecast/store"
    window = "7d"
    retention = "90d"
    stale_after = "3h"

    [output]
    path = "s3://your-bucket/queuecast/reports"
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: queuecast
spec:
  schedule: "17 * * * *"
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      # An error may pass, as when the storage is out of reach. Exit codes 3 and 4 are verdicts, and would not.
      backoffLimit: 2
      podFailurePolicy:
        rules:
          - action: FailJob
            onExitCodes: { containerName: queuecast, operator: In, values: [3, 4] }
          - action: Ignore
            onPodConditions: [{ type: DisruptionTarget }]
      activeDeadlineSeconds: 7200
      template:
        spec:
          restartPolicy: Never
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
          containers:
            - name: queuecast
              image: your-registry/queuecast
              command: ["queuecast", "run", "-c", "/etc/queuecast/config.toml"]
              env:
                - { name: TMPDIR, value: /scratch }
              envFrom:
                - secretRef: { name: queuecast-storage }
              resources:
                requests: { cpu: "2", memory: 4Gi }
                limits: { memory: 6Gi }
              volumeMounts:
                - { name: config, mountPath: /etc/queuecast, readOnly: true }
                - { name: scratch, mountPath: /scratch }
          volumes:
            - { name: config, configMap: { name: queuecast } }
            - { name: scratch, emptyDir: {} }
