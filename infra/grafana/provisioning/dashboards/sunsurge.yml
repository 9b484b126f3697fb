apiVersion: 1
providers:
  - name: sunsurge
    folder: sunsurge
    folderUid: sunsurge
    type: file
    options: { path: /etc/grafana/dashboards }
