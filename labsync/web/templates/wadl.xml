<?xml version="1.0" encoding="UTF-8"?>
<application xmlns="http://wadl.dev.java.net/2009/02" xmlns:xs="http://www.w3.org/2001/XMLSchema">
  <resources base="{{ base }}/">
    <resource path="query">
      <method name="GET" id="query">
        <request>
          {% for name, (kind, default) in parameters.items() %}
          <param name="{{ name }}" style="query" type="xs:{{ kind }}"{% if default %} default="{{ default }}"{% endif %}/>
          {% endfor %}
        </request>
      </method>
    </resource>
    <resource path="version"><method name="GET"/></resource>
    <resource path="application.wadl"><method name="GET"/></resource>
  </resources>
</application>
